"""What the bytes of a link are: frames, how they are found, and the packets inside them."""
