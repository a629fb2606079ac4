"""Private: the ``freesde`` command, a thin shell over the public interface."""
