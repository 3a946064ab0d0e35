"""NovAtel's binary logs, from OEM4 on, as in the OEM7 Commands and Logs Reference Manual."""
