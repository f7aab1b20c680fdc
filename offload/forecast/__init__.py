"""The forecaster: from records of past tasks to forecasts and joint scenarios."""

from offload.forecast.forecaster import Forecaster
from offload.forecast.notices import ForecastWarning, NotConvergedWarning

__all__ = ["ForecastWarning", "Forecaster", "NotConvergedWarning"]
