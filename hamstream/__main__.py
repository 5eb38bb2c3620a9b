from hamstream.cli.app import main

main()
