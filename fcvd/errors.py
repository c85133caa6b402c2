"""The one error that users can cause."""


class InputError(ValueError):
    """A bad file, setting or mission. The message is one line that names the cause."""
