"""Plants with a large effect that shows only when several variables are taken together."""

from math import sin, tanh

from scripts.catalogue.unseen import plant

DEVELOPMENT = {
    # In the first two, the input moves the far end of a cubic spring and of a cubic damper.
    "moving_spring": plant(
        lambda y, dy, u: -0.6 * dy + (u - y) + 2 * (u - y) ** 3 - 0.5 * y, 2, [("y", "u")], 0.9, 0.1
    ),
    "moving_damper": plant(
        lambda y, dy, u, du: u - y + 0.4 * (du - dy) + 1.5 * (du - dy) ** 3, 2, [("dy", "du")], 0.7, 0.15
    ),
    "phase_lock": plant(lambda y, dy, u: -0.8 * dy - 0.5 * y + 1.5 * sin(u - y), 2, [("y", "u")], 1.2, 0.1),
    "limited_loop": plant(lambda y, u: -0.5 * y + tanh(2 * (u - y)), 1, [("y", "u")], 0.8, 0.1),
    "triple_product": plant(
        lambda y, dy, u: -y - 0.8 * dy + u - 0.6 * y * dy * u, 2, [("y", "dy", "u")], 0.6, 0.1
    ),
}
