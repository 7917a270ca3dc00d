"""Users' files of yields and holdings. Both readers decode a file, and read its numbers and dates, the same way."""
