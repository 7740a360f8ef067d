"""R's formula language, as text: tokens, syntax tree and term algebra. Nothing here is executed."""
