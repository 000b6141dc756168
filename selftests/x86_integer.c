// SPDX-License-Identifier: MIT OR GPL-2.0-only
/* Integer and control instructions, natively and in transactions; see lib/differential.h. */
#include "lib/differential.h"
#include "lib/test.h"

#define CASE(name, text) CODE_TEST(name, true, 0, text)

/* Adds the flags to a running record in R15, and leaves them as they were. */
#define RECORD_FLAGS                        \
	"lahf; seto %al; movzwl %ax, %eax;" \
	"lea (%r15, %r15, 8), %r15; lea (%r15, %rax), %r15;"

CASE(red_zone_survives_misses_and_branches,
     ".irp n, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16\n"
     "lea \\n(%rbx), %rax; mov %rax, -8 * \\n(%rsp)\n"
     ".endr\n"
     "mov (%rdi), %rcx; mov %rcx, 128(%rdi); add %rcx, (%rsi);"
     "lea 1f(%rip), %rdx; jmp *%rdx; 1:"
     ".irp n, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16\n"
     "mov -8 * \\n(%rsp), %rax; mov %rax, 256 + 8 * \\n(%rdi)\n"
     ".endr")

CASE(flags_survive_loads, "mov (%rdi), %rbx;" RECORD_FLAGS "movzbl 64(%rdi), %ecx")

CASE(flags_survive_stores, "mov %rbx, (%rdi);" RECORD_FLAGS "movb $1, 64(%rdi)")

CASE(flags_feed_memory_operands,
     "adc %rbx, (%rdi); sbb 64(%rdi), %rcx; setc 128(%rdi); seto 192(%rdi);"
     "cmovs 256(%rdi), %rdx; rclq $1, 320(%rdi); adc $0, %r8")

CASE(partial_flag_writers_keep_the_rest,
     "incq (%rdi);" RECORD_FLAGS "decb 64(%rdi);" RECORD_FLAGS
     "mov $0, %ecx; mov 128(%rdi), %rbx; shl %cl, %rbx;" RECORD_FLAGS "notq 192(%rdi)")

CASE(flags_survive_branches,
     "jo 1f; lea 1(%rbx), %rbx; 1: jc 2f; mov %rbx, (%rdi); 2: jz 3f; lea 1(%rcx), %rcx;"
     "3: jp 4f; mov %rcx, 64(%rdi); 4: js 5f; lea 1(%rdx), %rdx; 5: jmp 6f; ud2; 6:")

CASE(flags_survive_backward_branches,
     "mov $40, %ecx; 1: adc %rbx, (%rdi, %rcx, 8); dec %ecx; jnz 1b")

CASE(flags_survive_indirect_jumps, "lea 1f(%rip), %rbx; jmp *%rbx; ud2; 1:")

CASE(flags_survive_call_and_ret, "call 1f;" RECORD_FLAGS "lea 1f(%rip), %rbx; call *%rbx; jmp 2f;"
				 "1:" RECORD_FLAGS "cmp %rcx, %rdx; ret; 2:")

CASE(pushf_sees_the_programs_flags,
     "mov (%rdi), %rbx; pushfq; pop %rcx; and $0xcd5, %ecx; cmp %rcx, %rbx")

CASE(call_pushes_the_native_address, "call 1f; 1: pop %rbx")

CASE(ret_follows_a_changed_address,
     "call 1f; ud2; 1: lea 2f(%rip), %rbx; mov %rbx, (%rsp); ret; 2:")

CASE(ret_pops_its_immediate,
     "push %rbx; push %rcx; call 1f; jmp 2f; 1: mov 8(%rsp), %rdx; ret $16; 2:")

CODE_TEST(fs_operands, true, USES_TLS,
	  "mov %fs:side_tls@tpoff, %rbx; add %rcx, %fs:side_tls@tpoff + 60;"
	  "mov $side_tls@tpoff, %rdx; and $7, %ebp; mov %r8, %fs:128(%rdx, %rbp, 8);"
	  "mov %fs:0, %r9; mov 128(%r9, %rdx), %r10; movl $7, %fs:200(%rdx);"
	  "pushq %fs:8(%rdx); popq %fs:208(%rdx); cmp %rbx, %r10")

CASE(rip_relative_with_immediates,
     "movb $1, side_global(%rip); movw $0x203, side_global + 63(%rip);"
     "movl $0x4050607, side_global + 8(%rip); addq $-9, side_global + 124(%rip);"
     "imul $1000, side_global + 16(%rip), %rbx; lea side_global(%rip), %rcx;"
     "pshufd $0x1b, side_global + 32(%rip), %xmm3; cmpl $0x12345678, side_global + 200(%rip)")

CASE(rip_relative_load_from_code, "mov 1f(%rip), %rbx; jmp 2f; 1: .quad 0x1122334455667788; 2:")

CASE(addressing_modes,
     "and $63, %ebx; mov %rdi, %rbp; mov %rdi, %r12; mov %rsi, %r13; mov %rbx, %r14;"
     "mov %rax, (%rbp); mov %rcx, 8(%r12, %rbx, 4); mov %rdx, -128(%r13, %r14, 8);"
     "mov %r8, 512(, %rdi, 1); mov %rdi, %r9; mov 16(%r9), %r9; sub %r10, 0x1000(%rdi, %rbx)")

CASE(operands_that_touch_no_memory,
     "mov $0, %ebx; lea 8(%rbx), %rcx; nopw 0(%rbx, %rbx); prefetcht0 (%rbx);"
     "prefetchnta -1(%rdi); pause; lfence; sfence; mfence; endbr64")

CASE(operands_cross_a_line,
     "mov 61(%rdi), %rbx; mov %rcx, 127(%rdi); add %edx, 190(%rdi); mov %r8w, 255(%rdi);"
     "movdqu %xmm1, 312(%rdi); movdqu 377(%rdi), %xmm2")

CASE(operands_cross_a_page,
     "mov -3(%rsi), %rbx; add %rcx, -5(%rsi); movdqu -9(%rsi), %xmm2; movdqu %xmm1, -1(%rsi)")

CASE(operands_touch_the_arenas_ends,
     "mov %rbx, (%rdi); mov %rcx, 4088(%rsi); incb 4095(%rsi); movdqu 4080(%rsi), %xmm0")

CASE(rep_movs_forwards, "and $127, %ecx; add $13, %rdi; sub $40, %rsi; rep movsb;"
			"mov $20, %ecx; rep movsq; movsw; movsl; cmp %rsi, %rdi")

CASE(rep_movs_backwards, "and $127, %ecx; lea 40(%rsi), %rdi; add $999, %rsi; std; rep movsb;"
			 "mov $20, %ecx; rep movsq; movsw; cld; cmp %rsi, %rdi")

CASE(rep_movs_overlapping, "lea -70(%rsi), %rsi; lea 3(%rsi), %rdi; mov $100, %ecx; rep movsb;"
			   "mov $12, %ecx; rep movsq")

CASE(rep_stos_forwards,
     "lea -61(%rsi), %rdi; mov $12, %ecx; rep stosq; mov $100, %ecx; rep stosb; stosl")

CASE(rep_stos_backwards,
     "lea 61(%rsi), %rdi; std; mov $24, %ecx; rep stosl; mov $100, %ecx; rep stosb; cld")

CASE(rep_with_no_count_touches_nothing,
     "mov $0, %ecx; mov $0, %edi; mov $0, %esi; rep movsb; rep stosq; repe cmpsb; repne scasb")

CASE(rep_cmps_forwards,
     "mov $100, %ecx; rep movsb; sub $100, %rsi; sub $100, %rdi; notb 90(%rdi);"
     "mov $-1, %rcx; repe cmpsb;" RECORD_FLAGS "mov %rcx, %rbx; mov $9, %ecx; repne cmpsq")

CASE(rep_cmps_backwards, "mov $100, %ecx; rep movsb; dec %rsi; dec %rdi; notb -90(%rdi);"
			 "mov $-1, %rcx; std; repe cmpsb; cld")

/* The counts reach far beyond the arena, but the scans stop inside it. */
CASE(rep_scas_forwards, "lea 4000(%rsi), %rdi; mov %al, 4095(%rsi); mov $-1, %rcx; repne scasb")

CASE(rep_scas_backwards, "mov %ax, (%rdi); add $160, %rdi; mov $-1, %rcx; std; repne scasw; cld")

CASE(direction_flag_survives_a_miss,
     "std; mov %rbx, 512(%rdi); mov 1024(%rdi), %rcx; lodsq; lodsb; cld; lodsw")

CODE_TEST(xlat_has_an_implicit_index, true, MAY_BE_IRREVOCABLE, "lea -100(%rsi), %rbx; xlat")

CASE(push_and_pop_through_memory, "pushq (%rdi); pushq 61(%rdi); popq 128(%rdi); popq -4(%rsi);"
				  "pushw 256(%rdi); popw 320(%rdi)")

CASE(push_and_pop_relative_to_rsp,
     "push %rbx; push %rcx; pushq 8(%rsp); popq (%rsp); pop %rdx; pop %rbp;"
     "push %rsp; pop %rsp; push $-5; pop %r8")

CASE(call_through_memory, "lea 1f(%rip), %rbx; mov %rbx, 60(%rdi); call *60(%rdi);"
			  "mov %rbx, side_global(%rip); call *side_global(%rip);"
			  "push %rbx; call *(%rsp); pop %rbx; jmp 2f; 1: add (%rsp), %rcx; ret; 2:")

CASE(jmp_through_memory,
     "lea 1f(%rip), %rbx; mov %rbx, 24(%rdi); mov $3, %ecx; jmp *(%rdi, %rcx, 8); ud2;"
     "1: lea 2f(%rip), %rbx; mov %rbx, side_global(%rip); jmp *side_global(%rip); ud2; 2:")

/* No REX prefix can go with these, so their addresses cannot move to R8 and above. */
CASE(high_byte_registers,
     "mov %ah, (%rdi); mov 64(%rdi), %bh; add %ch, 128(%rdi); movzbl %dh, %ebp;"
     "sub 192(%rdi), %dh; mov %bh, side_global(%rip); cmp %ah, (%rsi)")

CASE(cmpxchg_succeeds_and_fails,
     "mov (%rdi), %rax; cmpxchg %rbx, (%rdi);" RECORD_FLAGS
     "cmpxchg %ecx, 64(%rdi); mov %rax, %r8; cmpxchg %dh, 128(%rdi); xadd %r9, 192(%rdi)")

CASE(cmpxchg8b_and_16b_use_four_registers,
     "cmpxchg16b (%rdi); setz %r8b; cmpxchg16b (%rdi); setz %r9b;"
     "cmpxchg8b 64(%rdi); cmpxchg8b 64(%rdi); setz %r10b; cmp %rax, %rdx")

CASE(locked_instructions_on_the_own_frame,
     "push %rbx; lock addq $3, (%rsp); xchg %rcx, (%rsp); lock xadd %rdx, (%rsp);"
     "lock cmpxchg %rbp, (%rsp); pop %rbx")

CODE_TEST(locked_instructions_on_shared_memory, true, MAY_BE_IRREVOCABLE,
	  "lock addq $3, (%rdi); xchg %rcx, 64(%rdi); lock xadd %rdx, 128(%rdi)")

/* The bit offset can select a word far from the operand's address, on either side. */
CASE(bt_with_a_register_offset,
     "and $0x3fff, %ebx; bts %rbx, (%rsi); setc %r8b; neg %rbx; btc %rbx, (%rsi); setc %r9b;"
     "btr %ebx, 512(%rsi); setc %r10b; btc %bx, 1024(%rsi); bt %rbx, 8(%rsi); setc %r11b;"
     "btsq $63, (%rdi); cmp %r8, %r9")

CASE(implicit_rax_and_rdx,
     "mulq (%rdi); mov %rdx, %r8; orq $1, 64(%rdi); mov $0, %edx; divq 64(%rdi);"
     "shld %cl, %rax, 128(%rdi); cmp %rax, %rdx")

CASE(leave_restores_the_frame,
     "push %rbp; mov %rsp, %rbp; sub $200, %rsp; mov %rbx, -8(%rbp); mov -8(%rbp), %rcx; leave")

CODE_TEST(enter_makes_a_frame, true, MAY_BE_IRREVOCABLE,
	  "enter $32, $0; mov %rdx, (%rsp); mov -32(%rbp), %r8; leave")

CASE(loop_and_jrcxz,
     "mov $20, %ecx; 1: mov %rcx, (%rdi, %rcx, 8); loop 1b; jrcxz 2f; ud2;"
     "2: mov $9, %ecx; jrcxz 4f; 3: cmp $4, %ecx; loopne 3b; mov %rcx, %rbx;"
     "5: cmp %eax, %eax; loope 5b; bts $32, %rcx; jecxz 6f; 4: ud2; 6: cmp %rbx, %rcx")

CASE(all_registers_live,
     ".set .Loffset, 0\n"
     ".irp reg, rax, rcx, rdx, rbx, rbp, rsi, r8, r9, r10, r11, r12, r13, r14, r15, rdi\n"
     "add %\\reg, .Loffset(%rdi); adc .Loffset + 64(%rdi), %\\reg\n"
     ".set .Loffset, .Loffset + 128\n"
     ".endr")

CASE(every_register_as_a_base,
     ".irp reg, rax, rcx, rdx, rbx, rbp, rsi, r8, r9, r10, r11, r12, r13, r14, r15\n"
     "lea 128(%rdi), %rdi; mov %\\reg, (%rdi); mov %rdi, %\\reg\n"
     "add %\\reg, 64(%\\reg); mov (%\\reg), %\\reg\n"
     ".endr")

CASE(long_straight_block, ".rept 300; add %rbx, (%rdi); adc %rcx, %rbx; lea 24(%rdi), %rdi; .endr")

TEST_HARNESS_MAIN
