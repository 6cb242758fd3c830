"""What `freshmote flash` stored on the board, read and checked at start-up."""
