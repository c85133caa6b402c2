from fcvd.cli.main import main

main()
