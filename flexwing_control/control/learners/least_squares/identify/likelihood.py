"""How likely a spectrum is under a model, and how that changes with the model.

In each band, M is the measured spectrum of the residual e = z⁺ − z − Θ·[z; bar] over N frequencies,
and S = F·Fᴴ is the spectrum that the model's noise gives it. S counts as ν frequencies of evidence,
so the best estimate of the noise and the negative log-likelihood are

    Ŝ = (ν·S + N·M) / (ν + N)        cost = Σ (ν + N)·log det Ŝ − ν·log det S

docs/learning_method.md derives these, the gradient and the information.
"""

import numpy as np

from flexwing_control.control.learners.least_squares import constants as c
from flexwing_control.control.learners.least_squares.identify.model import Model, Response, adjoint
from flexwing_control.control.learners.least_squares.identify.spectrum import Spectrum
from flexwing_control.signals import Matrix


class Likelihood:
    """Evaluates ``cost`` for one model. ``noise`` is Ŝ."""

    def __init__(self, spectrum: Spectrum, model: Model, trust: float = c.TRUST) -> None:
        self._spectrum, self.model = spectrum, model
        n = model.states
        hertz = spectrum.angles / (2 * np.pi * spectrum.period)
        self._trust = c.LEAST_TRUST + trust / (1 + (hertz / c.TRUSTED_BAND) ** 4)
        self._moments = spectrum.moments(float(model["latency"]), float(model["lag_share"]))
        unused = np.zeros((n, 2 * model.inputs))
        self._to_residual = np.hstack([np.eye(n), -model["dynamics"], unused])
        power = self._moments.real.diagonal(axis1=1, axis2=2)[:, :n]
        floor = c.ROUNDING * (power + power.mean(axis=0))[:, None, :] * np.eye(n)

        self._amplitudes = self._amplitudes_of(model)
        steady = np.hstack([np.eye(n), model.slow_directions])
        shift = model.shift(spectrum.angles)
        directions = [shift, np.broadcast_to(steady, (len(shift), *steady.shape))]
        self._factor = np.concatenate(directions, axis=-1) * self._amplitudes[:, None, :]
        self.modelled = self._factor @ adjoint(self._factor) + floor
        measured = self._to_residual @ self._moments @ self._to_residual.T + floor
        share = (self._trust / (self._trust + spectrum.counts))[:, None, None]
        self.noise = share * self.modelled + (1 - share) * measured
        self.cost = float(
            (self._trust + spectrum.counts) @ np.linalg.slogdet(self.noise)[1]
            - self._trust @ np.linalg.slogdet(self.modelled)[1]
        )

    def derivatives(self) -> tuple[Matrix, Matrix]:
        """Return the cost's gradient by the parameters, and Fisher's information."""
        trust, counts, n = (
            self._trust[:, None, None],
            self._spectrum.counts[:, None, None],
            self.model.states,
        )

        # From here on all is whitened, so that Ŝ is I.
        whitener = np.linalg.inv(np.linalg.cholesky(self.noise))
        factor, residual = whitener @ self._factor, whitener @ self._to_residual
        inverse = np.linalg.inv(whitener @ self.modelled @ adjoint(whitener))  # S⁻¹
        cross = self._moments @ adjoint(residual)  # of the rows with the residual
        moves, on_factor, on_residual = self._moves(whitener, factor)

        excess = adjoint(factor) @ (np.eye(n) - inverse)
        pulls = trust * on_factor @ excess + counts * on_residual @ cross
        gradient = 2 * np.sum(pulls * moves.swapaxes(1, 2), axis=2).real

        # How the residual moves, less what the noise that best explains it would do anyway.
        sources = adjoint(factor) @ inverse
        unexplained = on_residual - on_factor @ (sources @ residual)
        # The part of that which moves with the residual shows only as a change of spectrum. A band
        # of few frequencies cannot tell which part that is.
        sizes, axes = np.linalg.eigh(residual @ cross)
        sizes = np.maximum(sizes, 0)[:, None] + n / counts
        along = cross @ (axes / np.sqrt(sizes)) @ adjoint(axes)
        evidence = trust * counts / (trust + counts)
        seen = counts * self._moments - (counts - evidence) * along @ adjoint(along)
        mirrored = np.sqrt(evidence) * (unexplained @ along) @ moves
        information = 2 * np.real(
            (unexplained @ seen @ adjoint(unexplained)) * (moves.swapaxes(1, 2) @ moves.conj())
            + mirrored * mirrored.swapaxes(1, 2)
        )

        # S is quadratic in the push, so once that has shrunk to nothing it has only this curvature.
        hidden = 1 - (sources[:, -1:] @ factor[..., -1:]).real
        reach = np.abs(whitener * hidden * self._amplitudes[:, None, -1:]) ** 2
        last = np.arange(-n, 0)
        information[:, last, last] += 4 * np.sum(np.sqrt(evidence) * reach, axis=1)

        shares = self._shares_of_moves()
        stacked = shares.reshape(-1, shares.shape[-1])
        return gradient.ravel() @ stacked, stacked.T @ (information @ shares).reshape(stacked.shape)

    def _amplitudes_of(self, model: Model) -> Matrix:
        """Of F's columns: each sensor, each white disturbance, each wind, and the push."""
        angles, leakage = self._spectrum.angles, self._spectrum.leakage
        sensors = np.sqrt(model.sensor_noise(angles) ** 2 + self._spectrum.floor)
        white = np.exp(2 * model["log_white"])[..., None, :] + leakage[:, None] * sensors**2
        return np.concatenate([sensors, np.sqrt(white), model.slow_noise(angles)], axis=-1)

    def _moves(self, whitener: Response, factor: Response) -> tuple[Response, Response, Matrix]:
        """Return the simple moves that every change of the model is a sum of.

        Each adds a·b to F, and a·c to the map from the spectrum's rows to the residual, for a
        column a and rows b and c. The results are all the a, all the b and all the c. In order, the
        moves change an entry of Θ, make an input later, give it more lag, scale a column of F, and
        change an entry of the push.
        """
        n, m, amplitudes = self.model.states, self.model.inputs, self._amplitudes
        row, column = np.divmod(np.arange(n * (n + m)), n + m)
        drive = whitener @ self.model.B
        moves = np.concatenate([whitener[..., row], drive, drive, factor, whitener], axis=-1)
        count, sources = moves.shape[-1], factor.shape[-1]

        on_residual = np.zeros((count, 2 * n + 3 * m))
        changed_rows = n + np.append(column, n + m + np.arange(2 * m))
        on_residual[np.arange(len(changed_rows)), changed_rows] = -1.0
        on_factor = np.zeros((len(moves), count, sources))
        (entry,) = np.nonzero(column < n)
        sensor, wind = column[entry], 2 * n + column[entry]
        on_factor[:, entry, sensor] = -amplitudes[:, sensor]
        on_factor[:, entry, wind] = amplitudes[:, wind]
        on_factor[:, -n - sources : -n] = np.eye(sources)
        on_factor[:, -n:, -1] = amplitudes[:, -1:]
        return moves, on_factor, on_residual

    def _shares_of_moves(self) -> Matrix:
        """Return how much of each move each parameter makes, indexed [band, move, parameter]."""
        from scipy.linalg import block_diag

        model, step = self.model, 1e-6
        n, m, sizes = model.states, model.inputs, slice(model.aircraft.stop, -model.states)
        stepped = model.at(model.vector + step * np.eye(len(model.vector))[sizes])
        scalings = np.log(self._amplitudes_of(stepped) / self._amplitudes).transpose(1, 2, 0) / step
        inputs = np.ones((m, 1))
        steady = block_diag(np.eye(n * (n + m)), inputs, inputs, 0 * scalings[0], np.eye(n))
        shares = np.tile(steady, (len(scalings), 1, 1))
        shares[:, -n - scalings.shape[1] : -n, sizes] = scalings
        return shares
