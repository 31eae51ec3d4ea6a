"""The model beside a measurement: its Kalman filter, its disturbance, predictions and residual tests."""
