"""The functions that carry R misaem's names."""
