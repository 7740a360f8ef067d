"""The same calls made to R misaem and to pymisaem, live or from a recording."""
