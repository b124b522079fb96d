"""What is measured on a luminance image or a trace."""
