"""I2C, GPIO, PWM, UART and sysfs ports, their bus workers and the trace."""
