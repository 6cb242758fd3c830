    .text
    .global _start, system_call
_start:
    call run_main

system_call:
    mv a7, a3
    ecall
    ret
