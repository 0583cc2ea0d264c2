"""One module for each file extension, with a function `write(document, file)`."""
