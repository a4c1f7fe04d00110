"""The page on which a map is explored by hand. It needs the extra `explore`."""
