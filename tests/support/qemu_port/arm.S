    .syntax unified
    .text
    .global _start, system_call
    .thumb_func
_start:
    bl run_main

    .thumb_func
system_call:
    push {r7, lr}
    mov r7, r3
    svc 0
    pop {r7, pc}
