"""The load-shortening curves as the rules state them, and the core's fast search, in NumPy."""

import numpy as np


class Girders:
    """Many samples at once; `thickness` has the shape (samples, 3, elements)."""

    def __init__(self, elements, sign, stress, modulus, thickness):
        self.stress, self.modulus = stress[:, None], modulus[:, None]
        self.level = sign * 1000 * elements["z"].to_numpy()
        self.buckles = elements["corner"].to_numpy() == 0
        s, self.span, h, b = (
            elements[["spacing", "span", "web_height", "flange_width"]].to_numpy(float).T
        )
        t, w, f = np.maximum(thickness, 0.01).transpose(1, 0, 2)
        f, self.flanged, self.t = f * (b > 0), b > 0, t
        self.plate, self.web, self.stiffener = s * t, h * w, h * w + b * f
        reach = h + f / 2
        centre = (h * w * h / 2 + b * f * reach) / self.stiffener
        self.inertia = w * h**3 / 12 + h * w * (h / 2 - centre) ** 2
        self.inertia += b * f**3 / 12 + b * f * (reach - centre) ** 2
        self.lever = (centre + t / 2) ** 2
        polar = h**3 * w / 3 + b * f * reach**2
        twist = (w**3 * (h - 0.63 * w) + f**3 * (b - 0.63 * f)) / 3
        warping = np.where(b > 0, b**3 * f * reach**2 / 12, h**3 * w**3 / 36)
        fixity = 1 + (self.span / np.pi) ** 2 / np.sqrt(warping * (0.75 * s / t**3 + h / w**3))
        self.torsion = (
            self.modulus / polar * (fixity * np.pi**2 * warping / self.span**2 + 0.385 * twist)
        )
        self.flat, self.slender = 160_000 * (w / h) ** 2, (s / t, h / w)
        area = self.plate + self.stiffener
        self.axis = area @ self.level / area.sum(axis=1)
        self.squash = area.sum(axis=1) * stress
        reach = np.abs(self.level - self.axis[:, None]).max(axis=1)
        self.first_yield = stress / modulus / reach

    def resultants(self, curvature, axis):
        height, strength = self.level - axis[:, None], self.stress
        strain = curvature[:, None] * height * (self.modulus / strength)
        e = np.maximum(strain, 1e-12)
        root = np.sqrt(e * strength / self.modulus)
        beta = self.slender[0] * root

        def effective(slenderness):
            return np.where(slenderness > 1.25, (2.25 - 1.25 / slenderness) / slenderness, 1)

        def corrected(euler_stress):
            return np.where(
                euler_stress <= strength * e / 2,
                euler_stress / e,
                strength * (1 - strength * e / 4 / euler_stress),
            )

        plate, stiff = self.plate * effective(beta), self.plate / np.maximum(beta, 1)
        inertia = self.inertia + stiff * (
            self.t**2 / 12 + self.lever * self.stiffener / (stiff + self.stiffener)
        )
        area = self.stiffener + plate
        least = area * corrected(np.pi**2 * self.modulus * inertia / area / self.span**2)
        least = np.minimum(least, self.stiffener * corrected(self.torsion) + plate * strength)
        web = strength * (area - self.web * (1 - effective(self.slender[1] * root)))
        if not self.flanged.all():
            web = np.where(
                self.flanged, web, plate * strength + self.stiffener * corrected(self.flat)
            )
        whole = strength * (self.plate + self.stiffener)
        force = strain.clip(-1, 1) * np.where(
            (strain > 0) & self.buckles, np.minimum(least, web), whole
        )
        return force.sum(axis=1), (force * height).sum(axis=1)

    def moment(self, curvature, tolerance=3e-4):
        """By the secant method, from the last axis."""
        force, moment = self.resultants(curvature, self.axis)
        give = self.stress[:, 0] / self.modulus[:, 0] / curvature / self.squash
        for _ in range(60):
            if not (open_ := np.abs(force) > tolerance * self.squash).any():
                break
            step = (force * give * open_).clip(-3000, 3000)
            before, self.axis = force, self.axis + step
            force, moment = self.resultants(curvature, self.axis)
            give = np.where(open_, step / np.where(open_, before - force, 1), give)
        return moment

    def peak(self):
        """Each sample's largest moment, from a scan that brackets it and six golden sections."""
        scan = np.linspace(-0.2, 0.4, 4)
        values = np.array([self.moment(self.first_yield * np.exp(log_ratio)) for log_ratio in scan])
        best, middle = values.max(axis=0), scan[values.argmax(axis=0)]
        near, far = middle - 0.2, middle + 0.2
        for _ in range(6):
            swap = np.abs(near - middle) > np.abs(far - middle)
            near, far = np.where(swap, far, near), np.where(swap, near, far)
            inner = middle + 0.382 * (far - middle)
            better = (value := self.moment(self.first_yield * np.exp(inner))) > best
            near, far = np.where(better, middle, near), np.where(better, far, inner)
            middle, best = np.where(better, inner, middle), np.maximum(value, best)
        return best
