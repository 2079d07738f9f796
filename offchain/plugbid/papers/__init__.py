"""`plugbid paper`: each paper's result figures and tables, from our model."""
