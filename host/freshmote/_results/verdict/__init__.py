"""Whether a run can be trusted, and if not, why. The verdict is the worst grade of any test.

With a truth, `tracking` holds each state's RMS error against its information limit, and against
staying at the offset. With no noise there is no limit, so the error must die away instead.

A log has no truth. A Kalman filter with every reading that the motes used predicts each next one.
If the model and its noises are right, the normalised innovations are independent standard normal
numbers, whatever the gaps, links and gains. `model_fit` gives each sensor the first test that it
fails: units, spikes, count, the last reading, bias, size and correlation. Each bound allows
4 / sqrt(n) for chance. If all pass, the motes' own predictions go through `tracking`. Under
timing = "current" an estimate already holds its round's readings, so the prediction is the estimate
of the round before, moved on by the model.

With diagnosis, `health` names the sensors that the motes left out, or suspected for long. A failed
sensor's readings are taken out of the tests above, so that they blame neither the model nor the
sound sensors.

In every run, `readings` and `assumptions` look for readings that were set aside, saturation, and
ages or gaps beyond the design. Inputs are not judged. The thresholds are choices, and
`python -m bench verdict` counts how often they fault a model that is right.
"""
