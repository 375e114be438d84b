from sosopt.cli import main

main(prog_name="sosopt")
