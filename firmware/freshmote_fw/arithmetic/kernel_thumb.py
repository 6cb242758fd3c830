# mypy: ignore-errors
"""kernel.apply in Thumb-1 assembly, for the Pico boards: the same tables and the same bits.

r0 walks the table and r1 the work vector; r3:r2 is the 64-bit sum. r8 sums the cross products
that cannot overflow, r9 is the work vector, r10 the table's end and r11 the saturation count.
"""

import micropython
from micropython import const

# Encodings from the ARMv6-M reference manual, A6.7, of what the inline assembler cannot spell.
_LDMIA_R0_R4 = const(0xC810)
_LDMIA_R1_R6 = const(0xC940)
_UXTH_R5_R4 = const(0xB2A5)
_UXTH_R7_R6 = const(0xB2B7)
_ADD_R8_R7 = const(0x44B8)
_ADD_R1_R9 = const(0x4449)
_ADD_R11_R4 = const(0x44A3)
_CMP_R0_R10 = const(0x4550)
_CMP_R0_R12 = const(0x4560)


@micropython.asm_thumb
def apply(r0, r1, r2, r3):
    mov(r4, r8)
    mov(r5, r9)
    mov(r6, r10)
    mov(r7, r11)
    push({r4, r5, r6, r7})
    mov(r9, r3)
    add(r1, r2, r1)
    mov(r10, r1)
    add(r0, r2, r0)
    mov(r4, 0)
    mov(r11, r4)
    b(NEXT_ROW)

    label(ROW)
    data(2, _LDMIA_R0_R4)  # dest, shift
    push({r4})
    lsr(r4, r4, 16)
    sub(r4, 1)
    mov(r2, 1)
    lsl(r2, r4)  # half a count, to round to nearest
    mov(r3, 0)
    mov(r8, r3)
    b(NEXT_RUN)

    label(RUN)
    lsl(r1, r4, 16)
    lsr(r1, r1, 14)
    data(2, _ADD_R1_R9)
    lsl(r5, r5, 2)
    add(r5, r0, r5)
    mov(r12, r5)

    label(TERM)
    data(2, _LDMIA_R0_R4)
    data(2, _LDMIA_R1_R6)
    data(2, _UXTH_R5_R4)  # r4:r5 are the coefficient's halves
    asr(r4, r4, 16)
    data(2, _UXTH_R7_R6)  # r6:r7 are the operand's
    asr(r6, r6, 16)
    mov(lr, r5)
    mul(r5, r7)
    mul(r7, r4)
    mul(r4, r6)
    add(r2, r2, r5)
    adc(r3, r4)
    data(2, _ADD_R8_R7)
    mov(r5, lr)
    mul(r6, r5)
    lsl(r5, r6, 16)
    asr(r6, r6, 16)
    add(r2, r2, r5)
    adc(r3, r6)
    data(2, _CMP_R0_R12)
    bne(TERM)

    label(NEXT_RUN)
    data(2, _LDMIA_R0_R4)  # first, count
    lsr(r5, r4, 16)
    bne(RUN)

    mov(r6, r8)
    lsl(r5, r6, 16)
    asr(r6, r6, 16)
    add(r2, r2, r5)
    adc(r3, r6)
    pop({r4})
    lsr(r5, r4, 16)
    lsr(r2, r5)
    mov(r6, 32)
    sub(r6, r6, r5)
    mov(r7, r3)
    lsl(r7, r6)
    orr(r2, r7)  # the low word of sum >> shift
    asr(r3, r5)  # and its high word, which is all sign bits if the result fits
    asr(r6, r2, 31)
    cmp(r3, r6)
    beq(STORE)
    asr(r3, r3, 31)
    mov(r2, 0)
    mvn(r2, r2)
    lsr(r2, r2, 1)
    eor(r2, r3)
    mov(r5, r4)
    mov(r4, 1)
    data(2, _ADD_R11_R4)
    mov(r4, r5)

    label(STORE)
    lsl(r1, r4, 16)
    lsr(r1, r1, 14)
    data(2, _ADD_R1_R9)
    str(r2, [r1, 0])

    label(NEXT_ROW)
    data(2, _CMP_R0_R10)
    bcc(ROW)

    mov(r0, r11)
    pop({r4, r5, r6, r7})
    mov(r8, r4)
    mov(r9, r5)
    mov(r10, r6)
    mov(r11, r7)
