"""The machinery that estimators share: Kalman, Newton, the mixture over symbols, the phase grid."""
