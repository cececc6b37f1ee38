"""Numbers that carry their first and second derivatives through NumPy's functions, for many points at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats


def _sum(*terms: Floats | None) -> Floats | None:
    given = [term for term in terms if term is not None]
    return sum(given[1:], given[0]) if given else None


class Jet:
    """A value (n,), its gradient (m, n), and its Hessian (m, m, n), which is None if it vanishes."""

    def __init__(self, value: Floats, slope: Floats, bend: Floats | None = None) -> None:
        self.value, self.slope, self.bend = value, slope, bend

    def _through(self, value: Floats, first: Any, second: Floats | None = None) -> Jet:
        """The chain rule, for a function with these derivatives."""
        bends = None if self.bend is None else first * self.bend
        squares = None if second is None else second * self.slope[:, None] * self.slope
        return Jet(value, first * self.slope, _sum(bends, squares))

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.slope + other.slope, _sum(self.bend, other.bend))
        return (
            self.__array_ufunc__(np.add, "__call__", self, other)
            if np.ndim(other)
            else Jet(self.value + other, self.slope, self.bend)
        )

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Jet):
            return (
                self.__array_ufunc__(np.multiply, "__call__", self, other)
                if np.ndim(other)
                else self._through(self.value * other, other)
            )
        mixed = self.slope[:, None] * other.slope
        own = (None if a.bend is None else a.bend * b.value for a, b in ((self, other), (other, self)))
        slope = self.slope * other.value + other.slope * self.value
        return Jet(self.value * other.value, slope, _sum(mixed + mixed.swapaxes(0, 1), *own))

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, Jet):
            return (power * self.log()).exp()
        if power in (0, 1):
            return self if power else 1.0
        x = self.value
        return self._through(x**power, power * x ** (power - 1), power * (power - 1) * x ** (power - 2))

    def __rpow__(self, base: Any) -> Any:
        return (self * np.log(base)).exp()

    def __neg__(self) -> Any:
        return self * -1.0

    def __abs__(self) -> Jet:
        return self._through(np.abs(self.value), np.where(self.value < 0, -1.0, 1.0))

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__

    def __bool__(self) -> bool:
        raise TypeError("it stands for many points, so it cannot decide a branch")

    # NumPy's functions of these names call them.
    def log(self) -> Jet:
        return self._through(np.log(self.value), 1 / self.value, -(self.value**-2.0))

    def log1p(self) -> Jet:
        return (1 + self).log()

    def exp(self) -> Jet:
        return self._through(*[np.exp(self.value)] * 3)

    def expm1(self) -> Jet:
        return self.exp() - 1

    def sqrt(self) -> Jet:
        return self**0.5

    def cbrt(self) -> Jet:
        return self ** (1 / 3)

    def tanh(self) -> Jet:
        y = np.tanh(self.value)
        return self._through(y, 1 - y * y, -2 * y * (1 - y * y))

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if function in (np.maximum, np.minimum):
            first, second = inputs
            return (first + second + (1 if function is np.maximum else -1) * abs(first - second)) / 2
        result = getattr(function, method)(*(np.array(item, dtype=object) for item in inputs), **options)
        return result.view(Tensor) if isinstance(result, np.ndarray) else result


class Tensor(np.ndarray):
    """An array of jets. It adds the determinant and the inverse of a 3 x 3 one, which NumPy has only for numbers."""

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in (np.linalg.det, np.linalg.inv) and self.shape == (3, 3):
            ahead, behind = [1, 2, 0], [2, 0, 1]
            count = 3 if function is np.linalg.inv else 1
            second, third = self[ahead][:count], self[behind][:count]
            cofactors = second[:, ahead] * third[:, behind] - second[:, behind] * third[:, ahead]
            determinant = cofactors[0] @ self[0]
            return determinant if function is np.linalg.det else cofactors.T * (1 / determinant)
        result = super().__array_function__(function, types, arguments, options)
        return result.view(Tensor) if isinstance(result, np.ndarray) and result.dtype == object else result

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(Tensor) if array.ndim else array[()]


def variables(values: Floats) -> Tensor:
    """A 3 x 3 tensor whose nine entries are the variables, from their values (9, n)."""
    out = np.empty(9, dtype=object)
    out[:] = [Jet(value, unit[:, None]) for value, unit in zip(values, np.eye(9), strict=True)]
    return out.reshape(3, 3).view(Tensor)
