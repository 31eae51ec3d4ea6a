defaults: [default, _self_]
coloured: true
