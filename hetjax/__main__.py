from hetjax.cli import main

main()
