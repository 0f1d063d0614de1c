"""The seamless phase I/II design: Pan, Huang, Wang, Wang, Li and Xia 2013, PLoS ONE 8(9):e73060."""
