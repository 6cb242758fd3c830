"""A state-space model from a log's readings and inputs, by expectation-maximisation.

It finds A, B, the constant, Q and a diagonal R. The first states are the sensors' true values. The
libraries that were tried take either inputs or single missing readings, and never both.

- Outliers. Up to three readings that leap from their neighbours and back are set aside, as are
  values far from all the rest, such as -999. A step or a decaying pulse stays.
- Gaps. A missing reading is left out exactly. A missing input keeps its last value, so a long gap
  in an input counts as process noise.
- The hidden states start as what in the past best predicts the future, as in subspace methods.
- The smoother uses cyclic reduction, so it has no loop over rounds.
- Priors, which fade as the log grows, lean A towards lags rather than integrators, add two rounds'
  worth of each state's change to Q, and keep R at least the variance of the quantisation.
- Every pole is inside the unit circle, except a random walk's, which is 1.
- From none to six hidden states are tried, and the fewest within 1% of the best score are kept.
  They are scaled to a mean of 0 and a variance of 1.
- A sensor keeps its dynamics only if they beat its last reading, and beat a random walk by more
  than chance would. Random walks share steps through Q only if that helps on held-out rounds. A
  mote cannot use shared steps, so once the model beats the last reading by 2%, the rival for the
  other sensors is a walk that shares nothing.
- Walks are cut off from all other states, unless that worsens the score by 2%. Otherwise other
  motes' poor guesses would replace a silent walk's last reading.
- A sensor's range is 8 times its largest distance from its mean, and a hidden state's 16 times.

The score is the error over the last reading's, averaged over three predictions: one round ahead, a
horizon ahead (a sixteenth of the log, from 4 to 20 rounds), and with the sensor blanked while the
others read. Under 1,000 rounds, each of four folds holds out three scattered twelfths of the log. A
longer log holds out its quarters in turn, down to the last one alone, to keep the time down.

The report comes from a model fitted to the first three quarters and run on the last. The scenario
has the same structure, fitted to the whole log. The last quarter had a part in choosing that
structure, so the report is slightly optimistic.
"""

from .identified import HeldOut, Identified, identify

__all__ = ["HeldOut", "Identified", "identify"]
