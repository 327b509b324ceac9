"""What keeps a trace honest: real runs, their replay, and a watch for hidden memory."""
