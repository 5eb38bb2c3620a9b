import sys


def main() -> None:
    try:
        from hamstream.cli import app

        app.main()
    except KeyboardInterrupt:  # while it was still loading
        sys.exit(130)


if __name__ == "__main__":
    main()
