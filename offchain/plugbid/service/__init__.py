"""`plugbid run`: a whole garage from one file and one folder, with the operator's page."""
