"""Tables of named columns, as spreadsheets and plotting tools save them."""
