"""List the catalogue: python -m scripts.catalogue"""

from scripts.catalogue.groups import GROUPS


def main() -> None:
    for name, group in GROUPS.items():
        print(name)
        print(f"  for development: {', '.join(group.development) or 'none'}")
        print(f"  for reporting: {', '.join(group.reporting) or 'none'}")


if __name__ == "__main__":
    main()
