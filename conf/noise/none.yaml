defaults: [default, _self_]
snr: null
