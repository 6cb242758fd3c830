// For Xtensa; see xtensa.S. mpy-cross leaves room for the ESP32's 17 words.
typedef int jmp_buf[17];
int setjmp(jmp_buf state) __attribute__((returns_twice));
void longjmp(jmp_buf state, int value) __attribute__((noreturn));
