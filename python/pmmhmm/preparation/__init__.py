"""How the frames of a user become what is fitted. A model remembers its preparation."""
