ENTRY(_start)
PHDRS {
    text PT_LOAD FLAGS(5);
    data PT_LOAD FLAGS(6);
    machine_code PT_LOAD FLAGS(7);
}
SECTIONS {
    . = 0x400000;
    .text : { *(.literal .text .literal.* .text.*) *(.rodata* .srodata*) } :text
    . = ALIGN(0x10000);
    .data : { *(.data* .sdata*) } :data
    .bss : { *(.bss* .sbss* COMMON) } :data
    /* On pages of its own: QEMU is slow to write to a page that it has run code from. */
    . = ALIGN(0x10000);
    .machine_code : {
        LONG(0)
        machine_code_start = .;
        . += 0x20000;
        machine_code_end = .;
    } :machine_code
    /DISCARD/ : { *(.ARM.exidx* .eh_frame*) }
}
