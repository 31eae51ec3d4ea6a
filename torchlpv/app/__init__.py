"""The `torchlpv` command. Nothing here loads torch until the configuration has been checked."""
