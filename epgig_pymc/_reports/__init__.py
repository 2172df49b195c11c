"""Tables, decisions and pictures made from fitted results."""
