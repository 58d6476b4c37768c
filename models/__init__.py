"""Each formula once, and the vocabulary that the other folders share."""
