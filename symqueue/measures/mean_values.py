"""The five means of a queue in steady state, whether it is given by events or comes from the catalogue."""

from symqueue.measures.model import Model, measure
from symqueue.results.formula import Formula


class MeanValues(Model):
    def _measured(self, label: str, name: str) -> Formula:
        """The measure of this name, with `label` on its left side."""
        raise NotImplementedError

    @measure
    def utilization(self) -> Formula:
        """The long-run fraction of time that a server is serving. It may differ from the load.

        For a `Queue` it is the mean number in service, over the most that `serving` can be.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").utilization().expr
        rho
        """
        return self._measured("U", "utilization")

    @measure
    def mean_number(self) -> Formula:
        """The mean number of customers in the system.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").mean_number().expr
        rho/(1 - rho)
        """
        return self._measured("L", "mean_number")

    @measure
    def mean_queue_length(self) -> Formula:
        """The mean number of customers who are not being served.

        >>> import symqueue as sq
        >>> sq.M_G_1("lambda", "exponential(mu)").mean_queue_length().expr
        rho**2/(1 - rho)
        """
        return self._measured("L_q", "mean_queue_length")

    @measure
    def mean_wait(self) -> Formula:
        """The mean time that an admitted customer is present and not being served, interruptions included.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).mean_wait().expr
        3/8
        """
        return self._measured("W", "mean_wait")

    @measure
    def mean_sojourn(self) -> Formula:
        """The mean time that an admitted customer is present.

        >>> import symqueue as sq
        >>> sq.Priority([1, 1], [4, 3]).mean_sojourn().expr
        2/3
        """
        return self._measured("T", "mean_sojourn")
