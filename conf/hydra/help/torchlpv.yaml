app_name: torchlpv
header: ""
footer: ""
template: |
  torchlpv finds the structure of a system's differential equation from its recordings.

  Usage: torchlpv [key=value ...]

    torchlpv                                    simulate the paper's example, and detect its structure
    torchlpv task=inspect data.path=run.csv     show what a file holds, and the command to run next
    torchlpv data=record data.path=run.csv data.input=u data.output=y model.na=1 model.nb=2
    torchlpv data=pair data.baseline=a.csv data.perturbed=b.csv [data.mirrored=c.csv]
    torchlpv task=identify data.path=run.csv
    torchlpv task=fit model.equations=plant.txt data.path=run.csv "model.start={tau:100}"
    torchlpv task=simulate model.path=model.safetensors data.path=new.csv
    torchlpv task=compare "model.path=[a.safetensors,b.safetensors]" data.path=new.csv
    torchlpv task=export model.path=model.safetensors export.path=plant.fmu     or plant.c
    torchlpv task=design design.fs=1000 design.duration=10 design.band=20 design.amplitude=5
    torchlpv task=learn learn=evidence
    torchlpv task=montecarlo runs=50 system=duffing noise.snr=20
    torchlpv --multirun model.na=0,1,2          one run for each value, and a table of them
    torchlpv sweep=kernels                      a ready experiment
    torchlpv --version

  Results go to a new folder under outputs/, or to hydra.run.dir=FOLDER. Bad input exits with status 2.

  Choices (group=option):

  $APP_CONFIG_GROUPS
  Settings (key=value). Add --help to any command to see its own:

  $CONFIG
  --hydra-help lists Hydra's own flags.
