"""Images and tables as users save them."""
