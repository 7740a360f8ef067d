"""R misaem's SAEM, on R's random stream."""
