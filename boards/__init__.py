"""Boards, pin maps and bitstream builds."""
