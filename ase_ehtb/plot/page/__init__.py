"""The interactive page: figures as plain data for plotly, and the file that holds them."""
