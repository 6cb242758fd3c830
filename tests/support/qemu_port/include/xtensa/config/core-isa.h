// Makes MicroPython accept the ESP32's .mpy files; xtensa.S then runs them.
#define XCHAL_HAVE_WINDOWED (1)
