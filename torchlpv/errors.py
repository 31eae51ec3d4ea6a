"""What torchlpv raises and warns. Every message names the cause and the remedy."""


class TorchLPVError(ValueError):
    """Something that the user can mend. The command prints it and exits with status 2."""


class DataError(TorchLPVError):
    """A file or a record cannot be used."""


class SettingError(TorchLPVError):
    """An argument or a configuration value cannot be used."""


class SolverError(TorchLPVError):
    """A numerical problem could not be solved to the accuracy that its answer needs."""


class MissingExtraError(TorchLPVError, ImportError):
    """An optional dependency is not installed."""


class TorchLPVWarning(UserWarning):
    """The work went on, but the user should know something."""
