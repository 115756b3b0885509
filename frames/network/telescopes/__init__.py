"""The reference points of telescopes, from targets that turn with them."""
