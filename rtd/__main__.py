from rtd.cli import main

main()
