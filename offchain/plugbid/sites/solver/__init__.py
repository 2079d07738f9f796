"""How the controller finds a plan. It works on typed arrays, in whole joules."""
