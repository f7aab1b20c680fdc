"""The main job: run the factorial, fit the forecaster, and test its promises."""
