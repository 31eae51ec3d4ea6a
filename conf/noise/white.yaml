defaults: [default, _self_]
coloured: false
