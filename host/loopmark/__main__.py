from loopmark.cli import main

main()
